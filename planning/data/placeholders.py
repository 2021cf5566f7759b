"""The table of the made-up values that `import` has put into a study."""

from dataclasses import dataclass

from planning.data.schema import Row, column

PLACEHOLDER_SCENARIO = "PLACEHOLDER"  # the name of the one scenario of an imported study
PLACEHOLDER_DAY = "the made-up day"  # what results call it


@dataclass(frozen=True, kw_only=True)
class Placeholder(Row):
    """The values that `import` has made up, because the network file did not have them.

    Results name each one that the study still has. Remove its row to accept a value as it is.
    """

    TABLE = "placeholders"
    KEY = "placeholder"

    placeholder: str = column("What has been made up, in the words that results show.")
    place: str = column("Where it stands: a key of `study.toml`, or a table and a column, as in `profiles.price`.")
    value: str = column(
        "The value that has been made up. It is in use for as long as any row of the table has it, or every step of "
        "the profile."
    )
