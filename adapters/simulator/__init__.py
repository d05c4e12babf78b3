"""`forebay simulate`: a plant to test against, with or without MQTT. See docs/simulation.md."""
