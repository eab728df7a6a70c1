"""What runs unattended beside the hardware: the recorder, clock comparison and the shot controller."""

__all__: list[str] = []
