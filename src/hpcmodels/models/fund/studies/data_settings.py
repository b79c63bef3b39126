"""The [data] and [regimes] sections: the raw files from which a job takes its inputs."""

import hashlib
import os
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, model_validator

from hpcmodels.empirics.options import CycleOptions, ProductivityOptions, RegimeOptions
from hpcmodels.protocol.settings import Section


class Data(ProductivityOptions, CycleOptions, Section):
    files: list[str] = Field([], description="AMECO's bulk files, their folder, or tidy tables")
    column: str | None = Field(None, description="a series to take as detrended log productivity")
    checksum: str | None = Field(None, description="of the files; it is filled in for you")

    @model_validator(mode="before")
    @classmethod
    def _find_files(cls, keys: Any, info: ValidationInfo) -> Any:
        """An edit to a file is a changed setting. A finished run can be read without the files."""
        names = keys.get("files") if info.context and isinstance(keys, dict) else None
        names = [names] if isinstance(names, str) else names
        if not (isinstance(names, list) and names and all(isinstance(n, str) for n in names)):
            return keys
        paths = [Path(os.path.abspath((info.context or {})["find_file"](n))) for n in names]
        if "checksum" in keys and not any(map(os.path.exists, paths)):
            return keys
        from hpcmodels.io.tables.archives import members

        digest = hashlib.sha256()
        for _, content in (member for path in paths for member in members(path)):
            digest.update(hashlib.sha256(content).digest())
        return keys | {"files": list(map(str, paths)), "checksum": digest.hexdigest()[:16]}


class Regimes(RegimeOptions, Section):
    starts: int = Field(50_000, ge=1, le=10_000_000, description="random starts of EM")
    rescale: bool = Field(False, description="give the nodes the sample's s.d. over mean")
