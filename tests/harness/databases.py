"""Real PostgreSQL, MariaDB and Redis servers, each with a folder and a loopback port of its own."""

import os
import shutil
import signal
import socket
import subprocess
from abc import ABC, abstractmethod
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from harness.endpoint import HOST
from harness.router import ROOT
from harness.waiting import eventually

PASSWORD = "database-password"
NEVER = 1 << 53
# PostgreSQL refuses to run as root.
USER = "nobody" if os.geteuid() == 0 else None


class Database(ABC):
    TOOL: str
    STOP = signal.SIGTERM
    url: str

    def __init__(self) -> None:
        self._resources = ExitStack()
        self.program = Path(output_of(ROOT / "tests/tools", self.TOOL).strip())
        self.folder = Path(self._resources.enter_context(TemporaryDirectory()))
        if USER:
            shutil.chown(self.folder, USER)
        # Bound and not listening, which keeps the port for the server while it is down.
        holder = self._resources.enter_context(socket.socket())
        holder.bind((HOST, 0))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.port = holder.getsockname()[1]

    def __enter__(self) -> Self:
        with self._resources as resources:
            self.prepare()
            resources.callback(self.stop)
            self.start()
            self.reset()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def start(self) -> None:
        with (self.folder / "log").open("a") as log:
            command = [str(part) for part in (self.program, *self.arguments())]
            self._process = subprocess.Popen(command, stdout=log, stderr=log, user=USER, cwd="/")

        def is_up() -> bool:
            assert self._process.poll() is None, (self.folder / "log").read_text()
            return subprocess.run(self.client(self.PING), capture_output=True).returncode == 0

        eventually(is_up, f"{self.TOOL} answers", patience=80)

    def stop(self) -> None:
        self._process.send_signal(self.STOP)
        self._process.wait()

    def ask(self, *command: str) -> str:
        return output_of(*self.client(*command))

    PING = "SELECT 1"

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def arguments(self) -> list[str]: ...

    @abstractmethod
    def client(self, *command: str) -> list[str | Path]: ...

    @abstractmethod
    def reset(self) -> None:
        """Leaves an empty database."""

    @abstractmethod
    def records(self) -> dict[str, str]:
        """Those of the tenant `default/demo`, whether or not they have expired."""

    @abstractmethod
    def put(self, name: str, content: str) -> None:
        """Writes a record as version 1 of the layout has it."""

    @abstractmethod
    def mark_as_later(self) -> None: ...


class Sql(Database):
    CONTENT: str

    def records(self) -> dict[str, str]:
        query = f"SELECT name, {self.CONTENT} FROM crosstie_records WHERE tenant = 'default/demo'"
        return dict(line.split("\t") for line in self.ask(query).splitlines())

    def put(self, name: str, content: str) -> None:
        self.ask(
            f"INSERT INTO crosstie_records VALUES ('default/demo', '{name}', '{content}', {NEVER})"
        )

    def mark_as_later(self) -> None:
        self.ask("INSERT INTO crosstie_migrations VALUES (2)")


class Postgres(Sql):
    TOOL = "postgres"
    STOP = signal.SIGINT
    CONTENT = "convert_from(content, 'UTF8')"

    def prepare(self) -> None:
        self.url = f"postgres://app:{PASSWORD}@{HOST}:{self.port}/postgres"
        (self.folder / "password").write_text(PASSWORD)
        options = ["-Uapp", "-Ascram-sha-256", f"--pwfile={self.folder}/password", "--no-sync"]
        output_of(
            self.program.resolve().with_name("initdb"), *options, self.folder / "data", user=USER
        )

    def arguments(self) -> list[str]:
        return [f"-D{self.folder}/data", f"-h{HOST}", f"-p{self.port}", f"-k{self.folder}", "-F"]

    def client(self, *command: str) -> list[str | Path]:
        return [self.program.resolve().with_name("psql"), "-XAtF\t", "-c", *command, self.url]

    def reset(self) -> None:
        self.ask("DROP TABLE IF EXISTS crosstie_records, crosstie_migrations")


class MariaDb(Sql):
    TOOL = "mariadb"
    CONTENT = "content"

    def prepare(self) -> None:
        self.url = f"mysql://app:{PASSWORD}@{HOST}:{self.port}/app"
        options = ["--no-defaults", f"--datadir={self.folder}/data", "--innodb-log-file-size=4M"]
        output_of("mariadb-install-db", *options, "--skip-test-db", user=USER)
        (self.folder / "first.sql").write_text(
            "CREATE DATABASE IF NOT EXISTS app;\n"
            f"GRANT ALL ON app.* TO app@'{HOST}' IDENTIFIED BY '{PASSWORD}';\n"
        )

    def arguments(self) -> list[str]:
        places = [f"--datadir={self.folder}/data", f"--socket={self.folder}/socket"]
        network = [f"--bind-address={HOST}", f"--port={self.port}", "--skip-name-resolve"]
        first = f"--init-file={self.folder}/first.sql"
        return ["--no-defaults", *places, *network, first, "--innodb-log-file-size=4M"]

    def client(self, *command: str) -> list[str | Path]:
        login = [f"-h{HOST}", f"-P{self.port}", "-uapp", f"-p{PASSWORD}"]
        return ["mariadb", "--no-defaults", *login, "-BNr", "app", "-e", *command]

    def reset(self) -> None:
        self.ask("DROP TABLE IF EXISTS crosstie_records, crosstie_migrations")


class Redis(Database):
    TOOL = "redis"
    PING = "PING"
    KEY = "crosstie:{default/demo}:"

    def prepare(self) -> None:
        self.url = f"redis://:{PASSWORD}@{HOST}:{self.port}"

    def arguments(self) -> list[str]:
        network = ["--bind", HOST, "--port", str(self.port), "--requirepass", PASSWORD]
        return [*network, "--dir", str(self.folder), "--appendonly", "yes"]

    def client(self, *command: str) -> list[str | Path]:
        login = ["-h", HOST, "-p", str(self.port), "-a", PASSWORD, "--no-auth-warning"]
        return ["redis-cli", *login, "-e", *command]

    def reset(self) -> None:
        self.ask("FLUSHALL")

    def records(self) -> dict[str, str]:
        lines = self.ask("HGETALL", f"{self.KEY}values").strip().splitlines()
        return dict(zip(lines[::2], lines[1::2], strict=True))

    def put(self, name: str, content: str) -> None:
        self.ask("HSET", f"{self.KEY}values", name, content)
        self.ask("ZADD", f"{self.KEY}names", "0", name)
        self.ask("ZADD", f"{self.KEY}expiries", str(NEVER), name)

    def mark_as_later(self) -> None:
        self.ask("SET", f"{self.KEY}version", "2")


def output_of(*command: str | Path, user: str | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, user=user, cwd="/")
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout
