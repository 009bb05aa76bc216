"""The population models: their parameters, biological laws and weak forms."""
