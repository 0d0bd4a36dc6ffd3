"""The fusion centre broadcasts its estimate between rounds of sensors."""
