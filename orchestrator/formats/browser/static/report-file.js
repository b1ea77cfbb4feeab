// The script of report.html.

import { MAP_FIELDS } from "./map-fields.js";
import { PageState } from "./page-state.js";
import { openReport } from "./report.js";

openReport(new PageState(MAP_FIELDS));
