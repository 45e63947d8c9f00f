"""The studies that come with the package, as commented study files."""

from importlib.resources import files


def example_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in files(__name__).iterdir() if file.name.endswith(".toml"))


def example_text(name: str) -> str:
    return (files(__name__) / f"{name}.toml").read_text(encoding="utf-8")
