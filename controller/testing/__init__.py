"""For a lab's own CI: the pytest plugin, and the contract that every bench must pass."""
