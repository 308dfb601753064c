from calib_app.cli import main

main()
