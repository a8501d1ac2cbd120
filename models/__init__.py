"""One Pyomo builder per formulation."""
