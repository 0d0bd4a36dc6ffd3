"""send_rate: a sensor transmits its value only when that has changed enough."""
