"""Parameter grids: from a plan, through chunks of runs on any executor, to a folder that can be resumed."""
