"""The counts of `benchmarks/gpu_kernels.py`, on a program small enough to count by hand."""

from benchmarks.gpu_programs import Program, Work

# An open loop around the optimiser's, which holds one of ten trips and a branch.
TEXT = """
%fused (p: f64[8]) -> f64[8] {
  %p = f64[8]{0} parameter(0)
  ROOT %sine = f64[8]{0} sine(%p), metadata={op_name="while/body/pass/sin"}
}

%test (p: f64[8]) -> pred[] {
  %p = f64[8]{0} parameter(0)
  ROOT %less = pred[] fusion(%p), kind=kLoop, calls=%fused
}

%season (p: f64[8]) -> f64[8] {
  %p = f64[8]{0} parameter(0)
  %a = f64[8]{0} fusion(%p), kind=kLoop, calls=%fused, metadata={op_name="pass/while/body/sin"}
  %b = f64[8]{0} fusion(%a), kind=kLoop, calls=%fused, metadata={op_name="pass/while/body/sin"}
  ROOT %c = f64[8]{0} copy(%b), metadata={op_name="pass/while/body/copy"}
}

%step (p: f64[8]) -> f64[8] {
  %p = f64[8]{0} parameter(0)
  %a = f64[8]{0} while(%p), condition=%test, body=%season, metadata={op_name="pass/while"}, \
backend_config={"known_trip_count":{"n":"10"}}
  %b = f64[8]{0} conditional(%p, %a, %a), branch_computations={%test, %season}
  %c = (f64[8]{0}, s8[4]{0}) custom-call(%b), custom_call_target="__cublas$lt$matmul"
  ROOT %d = f64[8]{0} get-tuple-element(%c), index=0
}

%round (p: f64[8]) -> f64[8] {
  %p = f64[8]{0} parameter(0)
  %lifted = f64[8]{0} fusion(%p), kind=kLoop, calls=%fused, metadata={op_name="pass/sin"}
  ROOT %a = f64[8]{0} while(%lifted), condition=%test, body=%step, metadata={op_name="while"}
}

ENTRY %main (p: f64[8]) -> f64[8] {
  %p = f64[8]{0} parameter(0)
  %a = f64[8]{0} while(%p), condition=%test, body=%round, metadata={op_name="while"}
  %b = (f64[8]{0:S(5)}, f64[8]{0}, u32[]) copy-start(%a)
  ROOT %c = f64[8]{0:S(5)} copy-done(%b)
}
"""


def test_a_pass_counts_every_trip_of_its_inner_loop():
    launches = 10 * 3 + 3 + 1 + 1  # the seasons, the longer branch, the product and the condition
    assert Program(TEXT).one_trip("pass") == Work(launches, round_trips=2, open_loops=0)
    assert Program(TEXT).one_trip("absent") is None


def test_open_loops_count_once_and_a_copy_to_the_host_is_a_round_trip():
    assert Program(TEXT).whole() == Work(35 + 2 + 1, round_trips=2 + 1 + 1, open_loops=2)
