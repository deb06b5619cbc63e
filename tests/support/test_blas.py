from commands import run_python

CODE = """
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from threadpoolctl import threadpool_info
from hhlib.support.blas import one_blas_thread

def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

def threads_while_limited(_):
    with one_blas_thread():
        return threads()

before = threads()
with ThreadPoolExecutor(2) as executor:
    print(max(executor.map(threads_while_limited, range(8))), threads() == before)
"""


def test_the_users_threads_return_after_limits_side_by_side():
    run = run_python(CODE, OPENBLAS_NUM_THREADS=2)
    assert run.stdout.split() == ["1", "True"], run.stderr
