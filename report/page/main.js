// Starts the page. report/scripts.py joins this module and all that it imports into one script.

import { caseView } from "./case.js";
import { casesView } from "./cases.js";
import { defined, REPORT } from "./data.js";
import { keepCurrent } from "./live.js";
import { overviewView } from "./overview.js";
import { startRouter } from "./router.js";
import { variantsView } from "./variants.js";

defined(document.getElementById("run")).textContent = REPORT.name;
startRouter({ overview: overviewView, cases: casesView, variants: variantsView, case: caseView });
if (REPORT.live) keepCurrent();
