"""TimeNET's eDSPN models, as XML and as .TN text."""
