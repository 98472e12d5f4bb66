package simulate

import (
	"strconv"
	"strings"
	"sync"
)

// Persona is a line of work, with its own applications, sites and AI tools.
type Persona uint8

// The personas. Developers and analysts also call models through coding tools.
const (
	Developer Persona = iota
	Designer
	Sales
	Support
	Analyst
	Marketer
	// Personas is how many there are.
	Personas
)

// place is an application or a site. In its title * stands for a subject and #
// for a number.
type place struct {
	application, domain, title string
	tool                       string // the catalog's name for it, if it is AI
}

const chrome, edge, firefox = "chrome.exe", "msedge.exe", "firefox"

// titleSuffix is what a browser adds to the title of a page.
var titleSuffix = map[string]string{chrome: " - Google Chrome", edge: " - Microsoft Edge", firefox: " — Mozilla Firefox"}

var (
	slack    = place{application: "slack.exe", title: "* - Slack"}
	teams    = place{application: "ms-teams.exe", title: "* | Teams"}
	outlook  = place{application: "outlook.exe", title: "RE: * - Outlook"}
	zoom     = place{application: "Zoom.exe", title: "Zoom Meeting"}
	excel    = place{application: "excel.exe", title: "* #.xlsx"}
	slides   = place{application: "powerpnt.exe", title: "*.pptx"}
	docs     = place{application: chrome, domain: "docs.google.com", title: "* - Docs"}
	notion   = place{application: chrome, domain: "notion.so", title: "* notes"}
	linear   = place{application: chrome, domain: "linear.app", title: "ENG-# *"}
	linkedIn = place{application: edge, domain: "linkedin.com", title: "Feed | LinkedIn"}

	chatGPT    = place{application: chrome, domain: "chatgpt.com", title: "*", tool: "ChatGPT"}
	claude     = place{application: chrome, domain: "claude.ai", title: "* - Claude", tool: "Claude"}
	gemini     = place{application: chrome, domain: "gemini.google.com", title: "Gemini", tool: "Gemini"}
	copilot    = place{application: edge, domain: "copilot.microsoft.com", title: "Copilot", tool: "Microsoft Copilot"}
	perplexity = place{application: chrome, domain: "perplexity.ai", title: "*", tool: "Perplexity"}
	grammarly  = place{application: "Grammarly.exe", title: "*", tool: "Grammarly"}
	deepL      = place{application: edge, domain: "deepl.com", title: "DeepL Translate", tool: "DeepL"}
	midjourney = place{application: chrome, domain: "midjourney.com", title: "Create", tool: "Midjourney"}
)

// personas lists where each line of work spends its time, with the most popular AI tools first.
var personas = [Personas]struct {
	subjects    string
	places      []place
	callsModels bool
}{
	Developer: {
		subjects: "billing,checkout,auth,search,invoices,webhooks,router,cache,scheduler,uploads,metrics,payments,mailer,exports",
		places: []place{
			{application: "Code.exe", title: "*.go - api - VS Code"},
			{application: "Code.exe", title: "*.tsx - web - VS Code"},
			{application: "idea64.exe", title: "core – *.kt"},
			{application: "wt.exe", title: "~/src/*"},
			{application: chrome, domain: "github.com", title: "Fix * · PR #"},
			{application: firefox, domain: "stackoverflow.com", title: "Timeout in *"},
			linear, slack, zoom,
			{application: "Cursor.exe", title: "*.ts - Cursor", tool: "Cursor"}, claude, chatGPT,
			{application: "claude-code", title: "~/src/*", tool: "Claude Code"}, perplexity,
			{application: "Windsurf.exe", title: "*.py - Windsurf", tool: "Windsurf"},
			{application: "ollama", title: "Ollama", tool: "Ollama"},
		},
		callsModels: true,
	},
	Designer: {
		subjects: "Onboarding,Icon set,Pricing page,Dark mode,Mobile nav,Brand book,Empty states,Checkout,Settings,Type scale",
		places: []place{
			{application: "Figma.exe", title: "* – Figma"},
			{application: "Figma.exe", title: "* v# – Figma"},
			{application: "Photoshop.exe", title: "*.psd @ 100%"},
			{application: chrome, domain: "miro.com", title: "* - Miro"},
			notion, linear, slack, zoom,
			chatGPT, midjourney,
			{application: chrome, domain: "firefly.adobe.com", title: "Adobe Firefly", tool: "Adobe Firefly"},
			{application: chrome, domain: "v0.app", title: "* - v0", tool: "v0"}, claude,
		},
	},
	Sales: {
		subjects: "Q3 pipeline,Renewals,Harbor deal,Price list,Demo script,Forecast,Alder quote,Leads,Territories,Pilot terms",
		places: []place{
			{application: edge, domain: "salesforce.com", title: "* | Salesforce"},
			{application: edge, domain: "docusign.com", title: "Contract #"},
			outlook, outlook, teams, slides, excel, linkedIn, zoom,
			copilot, chatGPT, {application: "Otter.exe", title: "* call", tool: "Otter"}, perplexity, grammarly,
		},
	},
	Support: {
		subjects: "Refund,Login fails,Late order,Wrong invoice,Data export,Slow sync,New seat,Lost password,Upgrade,Outage",
		places: []place{
			{application: chrome, domain: "zendesk.com", title: "Ticket #: *"},
			{application: chrome, domain: "zendesk.com", title: "Open tickets"},
			{application: chrome, domain: "admin.example.com", title: "Account #"},
			notion, slack, outlook, zoom,
			chatGPT, deepL, claude, grammarly, gemini,
		},
	},
	Analyst: {
		subjects: "churn,revenue,cohorts,funnel,retention,margins,budget,headcount,usage,forecast,pricing,signups",
		places: []place{
			{application: "datagrip64.exe", title: "*.sql – warehouse"},
			{application: firefox, domain: "jupyter.example.com", title: "*.ipynb"},
			{application: "PBIDesktop.exe", title: "* - Power BI"},
			excel, excel, slides, teams, outlook,
			claude, chatGPT, gemini,
			{application: chrome, domain: "notebooklm.google.com", title: "*", tool: "NotebookLM"}, copilot,
		},
		callsModels: true,
	},
	Marketer: {
		subjects: "Launch plan,Newsletter,Case study,Webinar,Ad copy,Blog draft,Press kit,Keywords,Survey,Spring sale",
		places: []place{
			{application: chrome, domain: "app.hubspot.com", title: "* | HubSpot"},
			{application: chrome, domain: "canva.com", title: "* - Canva"},
			docs, docs, slides, linkedIn, slack, outlook,
			chatGPT, gemini, claude,
			{application: chrome, domain: "jasper.ai", title: "*", tool: "Jasper"}, midjourney, perplexity,
		},
	},
}

// models carry sample prices, in nano-dollars a token. Cached input costs a tenth.
var models = [...]struct {
	fields        string
	input, output int64
}{
	{fields: `,"aiApplication":"Claude Code","provider":"anthropic","model":"claude-sonnet-4-5"`, input: 3000, output: 15000},
	{fields: `,"aiApplication":"Codex","provider":"openai","model":"gpt-5-codex"`, input: 1250, output: 10000},
	{fields: `,"aiApplication":"Gemini CLI","provider":"google","model":"gemini-2.5-pro"`, input: 1250, output: 10000},
	{fields: `,"aiApplication":"Claude Code","provider":"anthropic","model":"claude-opus-4-5"`, input: 5000, output: 25000},
	{fields: `,"aiApplication":"GitHub Copilot","provider":"openai","model":"gpt-5-mini"`, input: 250, output: 2000},
}

// habits is a persona's windows, each as the JSON that ends an event. All
// devices of the persona share it.
type habits struct {
	work        []string
	ai          []aiWindows
	callsModels bool
}

// aiWindows are one tool's windows: plain for activity, which the catalog must
// recognize, and named for ai_usage.
type aiWindows struct{ plain, named []string }

var allHabits = sync.OnceValue(func() *[Personas]habits {
	// Each subject comes with this many numbers, so that titles vary over a fleet.
	const variants = 8
	var all [Personas]habits
	for i, persona := range personas {
		h := &all[i]
		h.callsModels = persona.callsModels
		subjects := strings.Split(persona.subjects, ",")
		for _, p := range persona.places {
			if p.tool == "" {
				for n := range variants * len(subjects) {
					h.work = append(h.work, p.tail(subjects[n%len(subjects)], 100+37*n))
				}
				continue
			}
			var tool aiWindows
			for n, subject := range subjects {
				tool.plain = append(tool.plain, p.tail(subject, n))
				tool.named = append(tool.named, `,"aiApplication":"`+p.tool+`"`+p.tail(subject, n))
			}
			h.ai = append(h.ai, tool)
		}
	}
	return &all
})

// tail returns the JSON that ends an event in this place.
func (p place) tail(subject string, number int) string {
	fields := `,"application":"` + p.application
	if p.domain != "" {
		fields += `","domain":"` + p.domain
	}
	title := strings.ReplaceAll(strings.ReplaceAll(p.title, "*", subject), "#", strconv.Itoa(number))
	return fields + `","windowTitle":"` + title + titleSuffix[p.application] + "\"}\n"
}
