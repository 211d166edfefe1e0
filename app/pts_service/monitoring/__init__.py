"""After a decision is recorded: its actuals, its challenger, and what it earned."""
