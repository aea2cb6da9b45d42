"""The operator's settings, read from SEALEDLOT_* environment variables."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.errors import UnusableInput


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SEALEDLOT_", env_ignore_empty=True, frozen=True)

    home: Path = Path("sealedlot-data")
    database_url: SecretStr | None = None
    key_file: Path | None = None
    key_url: str | None = None
    key_token_file: Path | None = None
    timestamp_url: SecretStr | None = None
    timestamp_root: Path | None = None
    checkpoint_dir: Path | None = None
    admin_token: Annotated[SecretStr, Field(min_length=32)] | None = None
    require_totp: bool = False
    idle_minutes: float = Field(30, gt=0, le=720)
    outbound_hosts: str = ""
    smtp_url: SecretStr | None = None
    mail_from: str | None = None
    mail_dir: Path | None = None
    public_url: str | None = None

    @field_validator("public_url")
    @classmethod
    def _is_an_origin(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+/?", url, re.ASCII):
            raise ValueError("It must read like https://trials.example.org, with no path")
        return url and url.rstrip("/")

    @field_validator("timestamp_url")
    @classmethod
    def _is_a_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not re.fullmatch(r"https?://[^\s/]+(/\S*)?", url.get_secret_value()):
            raise ValueError("It must read like http://timestamps.example.org/tsr")
        return url

    @property
    def sends_mail(self) -> bool:
        return bool(self.smtp_url or self.mail_dir)

    @property
    def key_path(self) -> Path:
        return self.key_file or self.home / "master.key"

    @property
    def checkpoint_path(self) -> Path:
        return self.checkpoint_dir or self.home / "checkpoints"


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].replace("items after validation", "characters").removeprefix("Value error, ")
        raise UnusableInput(f"SEALEDLOT_{str(first['loc'][0]).upper()} is unusable. {message}.") from None
