"""``python -m model_runs`` is ``knockon``."""

from model_runs.cli.main import main

if __name__ == "__main__":
    main()
