"""The paper's controller and fusion networks, by either recipe."""
