"""The schemes that an order is measured against."""
