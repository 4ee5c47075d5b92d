from tests.user import empty_store, home, small_model  # noqa: F401
