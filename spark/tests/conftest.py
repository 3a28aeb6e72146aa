"""`__test__/spark.test.js` starts the cluster and the broker, and runs these."""

import os
import subprocess

import pytest
from pyspark.sql import SparkSession


@pytest.fixture(scope="session")
def spark():
    builder = SparkSession.builder.master(os.environ["SPARK_MASTER"])
    session = builder.config("spark.executorEnv.PYTHONPATH", os.environ["PYTHONPATH"]).getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def one_machine(tmp_path):
    def run(command):
        subprocess.run(["node", os.environ["FEATURELOOP_COMMAND"], *command.split(), "-q"], cwd=tmp_path, check=True)

    return run
