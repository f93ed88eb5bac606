from tests.flows.conftest import prefect, sirp  # noqa: F401
