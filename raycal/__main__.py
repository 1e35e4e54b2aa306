from raycal.cli import main

main()
