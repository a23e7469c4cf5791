"""Running cascades. Everything outside this package goes through ``door``."""
