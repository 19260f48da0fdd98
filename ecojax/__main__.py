from ecojax.cli import main

main(prog_name="ecojax")
