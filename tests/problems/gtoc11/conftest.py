from tests.user import cluster  # noqa: F401
