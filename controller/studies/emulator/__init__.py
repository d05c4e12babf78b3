"""The plant emulator: the simulator, behind imperfect gates and sensors."""
