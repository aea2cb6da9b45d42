"""What the service is measured against, on the same stack: an empty route, and one ORM transaction a call."""

import hmac
import json
import os
from hashlib import sha256
from typing import Annotated, Any

from fastapi import FastAPI, Header
from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

from app.core.settings import read_settings
from app.enrollment.models import EnrollmentRequest
from app.proof.signing import Signer
from app.storage.database import open_database
from app.vault.cipher import Cipher

KEY = bytes(32)
STRATA, SLOTS = ["AAA/low", "AAA/high", "BBB/low", "BBB/high"], 10_000


def empty() -> FastAPI:
    app = FastAPI()

    @app.post("/v1/trials/demo/enrollments")
    async def nothing() -> dict[str, str]:
        return {}

    return app


class Base(DeclarativeBase):
    pass


class Principal(Base):
    __tablename__ = "principals"
    token_hash: Mapped[bytes] = mapped_column(primary_key=True)


class Trial(Base):
    __tablename__ = "trials"
    id: Mapped[str] = mapped_column(primary_key=True)
    size: Mapped[int]
    head: Mapped[bytes]


class Position(Base):
    __tablename__ = "positions"
    list: Mapped[str] = mapped_column(primary_key=True)
    used: Mapped[int]


class Slot(Base):
    __tablename__ = "slots"
    list: Mapped[str] = mapped_column(primary_key=True)
    index: Mapped[int] = mapped_column(primary_key=True)
    sealed: Mapped[bytes]


class Enrollment(Base):
    __tablename__ = "enrollments"
    __table_args__ = (UniqueConstraint("list", "index"),)
    participant: Mapped[str] = mapped_column(primary_key=True)
    list: Mapped[str]
    index: Mapped[int]
    record: Mapped[bytes]


class Entry(Base):
    __tablename__ = "entries"
    seq: Mapped[int] = mapped_column(primary_key=True)
    line: Mapped[bytes]


def orm() -> FastAPI:
    """It authenticates, locks, decrypts a slot, logs, commits durably and signs, with the service's engines.

    It does less than the service: no grants, row authentication, envelope chain or request log.
    """
    app, database = FastAPI(), open_database(read_settings(), create=True)
    cipher, signer = Cipher(KEY), Signer(KEY)
    with database.write() as connection, Session(connection) as session:
        Base.metadata.create_all(connection)
        token_hash = hmac.digest(KEY, f"Bearer {os.environ['SEALEDLOT_ADMIN_TOKEN']}".encode(), "sha256")
        session.add_all([Principal(token_hash=token_hash), Trial(id="demo", size=0, head=KEY)])
        session.add_all(Position(list=name, used=0) for name in STRATA)
        session.add_all(
            Slot(list=name, index=n, sealed=cipher.encrypt(b"T", name, n))
            for name in STRATA
            for n in range(SLOTS)
        )
        session.flush()

    @app.post("/v1/trials/demo/enrollments", status_code=201)
    def enroll(request: EnrollmentRequest, authorization: Annotated[str, Header()]) -> dict[str, Any]:
        name = f"{request.site}/{request.stratum['risk']}"
        with database.write() as connection, Session(connection) as session:
            session.get_one(Principal, hmac.digest(KEY, authorization.encode(), "sha256"))
            trial = session.scalars(select(Trial).with_for_update()).one()
            if session.get(Enrollment, request.participant):
                raise LookupError("the load repeats no participant")
            position = session.get_one(Position, name)
            arm = cipher.decrypt(session.get_one(Slot, (name, position.used)).sealed, name, position.used)
            line = json.dumps({"prev": trial.head.hex(), **request.model_dump()}).encode()
            record = cipher.encrypt(arm, request.participant)
            session.add(
                Enrollment(participant=request.participant, list=name, index=position.used, record=record)
            )
            session.add(Entry(seq=trial.size + 1, line=line))
            position.used, trial.size, trial.head = position.used + 1, trial.size + 1, sha256(line).digest()
            session.flush()
        return {"arm": arm.decode(), "receipt": signer.sign(f"{sha256(line).hexdigest()}\n")}

    return app
