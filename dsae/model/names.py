"""The names of the pretrained models. The help, error messages and the app all take them from here."""

# Each is the file NAME.safetensors in `checkpoints`.
SHIPPED = {
    "general": "for transmission",
    "transflection": "for reflecting slides, such as low-e",
}
PRETRAINED = SHIPPED | {"fungi": "the paper's model, which is downloaded once"}
