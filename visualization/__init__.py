"""Stories, figures, the report and the app."""
