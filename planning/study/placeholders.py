"""Says which of the values that `import` has made up a study still has."""

from planning.data.placeholders import Placeholder
from planning.study.study import Study


def placeholders_in_use(study: Study) -> list[str]:
    """Returns the words for each placeholder that has not been replaced. The study is as it was read."""
    return [row.name for row in study.rows(Placeholder)]
