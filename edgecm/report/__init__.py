"""What readings are turned into for people: the report's page, OpenMetrics and ROC curves."""
