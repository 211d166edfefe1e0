"""What a service needs of the engine beyond `pts_engine.__all__` and `pts_engine.errors`.

The service imports nothing else. It is no public interface, and may change with any release. The
modules go by what they load, since a serving process must do without pandas and the trainers.

    forms        the types of requests and reports; light
    sheets       tables as CSV and xlsx, and files in a new folder; light
    deciding     a loaded model, step by step; numba
    buying       purchases and projections as tables; numba
    monitoring   recorded decisions and actuals; numba
    plans        stored tables, and plans with their changes; numba
    tables       files as tables; pandas
    examples     the made-up tables; pandas
    planning     setting up a model, and the next rows to plan; pandas
    training     the checks before a job, and retraining; pandas and the trainers
"""
