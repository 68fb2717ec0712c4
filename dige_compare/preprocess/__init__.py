"""Steps that prepare values for testing."""
