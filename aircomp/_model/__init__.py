"""The system model: scenarios, channel draws and the transceiver."""
