import numpy as np
from scipy.io import loadmat

import parsolve
from parsolve.cli.main import main
from parsolve.data.anatomy import Anatomy, Contour
from parsolve.io.problems.converted import read_converted, write_converted


def test_a_converted_plan_keeps_its_anatomy_as_far_as_the_mat_file(tmp_path):
    contours = Contour("inf", np.array([2, 0]), True, np.array([0.5, 1.0])), Contour("body", np.array([1]))
    anatomy = Anatomy(contours, "Gy", beamlet_numbers={"beamNum": np.array([1.0, 1.0, 2.0])})
    write_converted(tmp_path / "plan.h5", parsolve.Problem(np.eye(3), Q=[parsolve.Point(2)], anatomy=anatomy))
    read = read_converted(tmp_path / "plan.h5").anatomy
    target, body = read.contours
    assert (read.unit, target.name, target.is_target, body.is_target, body.volumes) == ("Gy", "inf", True, False, None)
    assert (target.voxels.tolist(), target.volumes.tolist()) == ([2, 0], [0.5, 1.0])

    assert main(["solve", str(tmp_path / "plan.h5"), "--out", str(tmp_path / "out"), "--write-x", "mat"]) == 0
    saved = loadmat(tmp_path / "out/x.mat")
    assert saved["beamNum"].ravel().tolist() == [1, 1, 2]
    np.testing.assert_allclose(saved["w"].ravel(), 2, rtol=1e-5)
