"""The sections and charts of a run's report, which `planning.report.page` puts together."""
