"""The base of every table of user settings: unknown keys are refused, in one wording."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from raycal.errors import InputError, did_you_mean


class Settings(BaseModel):
    """Validators in subclasses raise ValueError("cause. Remedy."); `parse` adds the file and the place."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False, populate_by_name=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known and key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {did_you_mean(str(key), known)}")
        return given

    @classmethod
    def parse(cls, given: Any, *, file: object = None, place: str = "") -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            # Of a union's complaints, the one from our own validator, or the deepest, is about what the user meant.
            detail = max(error.errors(), key=lambda each: (each["type"] == "value_error", len(each["loc"])))
            where = ".".join(part for part in (place, *_keys_along(detail, given)) if part)
            raise InputError(_in_plain_words(detail), file=file, place=where) from None


def _keys_along(detail: Mapping[str, Any], given: Any) -> list[str]:
    """The error's path without the names of union members that pydantic puts into it."""
    keys = []
    for part in detail["loc"]:
        in_list = isinstance(given, list | tuple) and isinstance(part, int) and part < len(given)
        if in_list or (isinstance(given, Mapping) and part in given):
            keys.append(str(part))
            given = given[part]
    return keys


def _in_plain_words(detail: Mapping[str, Any]) -> str:
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    if detail["type"] == "missing":
        return f"'{detail['loc'][-1]}' is missing. Add it."
    expected = detail["msg"].removeprefix("Input ")
    if detail["type"] in ("model_type", "dict_type"):
        expected = "should be a table, such as { key = value }"
    return f"{detail['input']!r:.80} is not allowed here: it {expected[0].lower()}{expected[1:]}. Correct the value."
