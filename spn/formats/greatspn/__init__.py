"""GreatSPN's projects (.PNPRO), read and written."""
