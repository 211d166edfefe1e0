// Moves the progress bars of a page of jobs, and reloads the page when a job's status changes.
const { source } = document.currentScript.dataset;

function timeLeft(seconds) {
  if (seconds === null) return "";
  return seconds < 90 ? `about ${seconds} s left` : `about ${Math.round(seconds / 60)} min left`;
}

async function follow() {
  try {
    // The origin alone, since fetch refuses an address that was opened with credentials in it.
    const answer = await (await fetch(location.origin + source)).json();
    for (const job of answer.items ?? [answer]) {
      const shown = document.querySelector(`[data-job="${CSS.escape(job.id)}"]`);
      if (!shown) continue;
      if (shown.dataset.status !== job.status) return location.reload();
      shown.querySelector("progress").value = job.progress;
      shown.querySelector(".figure").textContent = `${Math.round(100 * job.progress)}%`;
      shown.querySelector(".time-left").textContent = timeLeft(job.seconds_left);
    }
  } catch {
    // The service may be restarting. The next round tries again.
  }
  setTimeout(follow, 1000);
}

follow();
