from benchecg.cli import main

main()
