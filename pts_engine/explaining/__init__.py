"""Why a decision was made, and the policy trees in words."""
