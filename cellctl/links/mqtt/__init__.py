"""The MQTT links: JSON and Sparkplug B."""
