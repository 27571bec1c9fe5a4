"""The planner's side: from a request to a plan."""
