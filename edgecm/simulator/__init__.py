"""A synthetic wind-turbine drivetrain. It exercises the product, and is no evidence of detection."""
