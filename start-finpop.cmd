@rem For Windows: double-click this file to start finpop.
@cd /d "%~dp0"
@where py >nul 2>nul
@if errorlevel 1 (python run.py %*) else (py -3 run.py %*)
@if errorlevel 1 pause
