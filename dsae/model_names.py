"""The names of the pretrained models. The help, error messages and the app all take them from here."""

# Each is the file NAME.safetensors in `checkpoints`.
SHIPPED = {
    "general": "for transmission",
    "transflection": "for reflecting slides, such as low-e",
}
PRETRAINED = SHIPPED | {"fungi": "the paper's model, which is downloaded once"}
# What a user is told who names a model that is no longer shipped.
RETIRED = {
    name: f"{name} is no longer shipped: copy checkpoints/{name}.safetensors from release 1.2.0, and give its path"
    for name in ("general-1", "general-2", "transflection-1")
}
