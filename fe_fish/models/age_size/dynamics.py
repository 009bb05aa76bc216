"""The period of the age-size model: some steps in age, each of which is time steps along length and then births."""

from fe_fish.fishing.harvest import Harvester
from fe_fish.models.age_size.births import Births
from fe_fish.models.age_size.lines import AgeLines
from fe_fish.simulation.driver.stage import Stage


class AgeSizeDynamics(AgeLines):
    """The stages of the age-size model. The last births of a period come after all its fishing."""

    def step_stages(self) -> list[Stage]:
        """Return the time steps and then the births of each step in age, except the last step's births."""
        stages: list[Stage] = []
        for step in range(self.settings.age.steps_per_month):
            stages += [self.stage_of_time_steps(self.is_alive), Births(self, step)]
        return stages[:-1]

    def closing_stages(self, harvester: Harvester) -> list[Stage]:
        """Return the one stage that ages the fish and adds the period's last births. `harvester` is not needed."""
        return [Births(self, self.settings.age.steps_per_month - 1)]
