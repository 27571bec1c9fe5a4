from tests.drivers.devices.conftest import pair  # noqa: F401
