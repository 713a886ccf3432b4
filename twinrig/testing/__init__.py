"""For a lab's own CI: `pytest --pyargs twinrig.testing` runs the contract for every bench."""
