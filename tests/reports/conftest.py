from tests.reports.saga import saga  # noqa: F401
