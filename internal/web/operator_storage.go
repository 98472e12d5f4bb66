package web

import "sluice/internal/tenant"

const storagePath = "/operator/storage"

func storagePage() *settingsPage {
	return &settingsPage{
		Path: storagePath, Title: "Storage and jobs", Group: "Installation", needs: []string{tenant.ManageInstallation},
		list: (*settingsRequest).showStorage,
	}
}

func (r *settingsRequest) showStorage() error {
	storage, err := r.admin.Storage(r.ctx, r.scope)
	if err != nil {
		return err
	}
	jobs, err := r.admin.InstallationJobs(r.ctx, r.scope, r.cursor())
	if err != nil {
		return err
	}
	g := &table{Columns: []string{"Tier", "Rows", "Size"}, Figures: true}
	for _, t := range storage.Tiers {
		g.add(textCell(capitalized(t.Name)), textCell(count(t.Rows)), textCell(fileSize(int64(t.Bytes))))
	}
	return r.show(view{Sections: []section{
		{Title: "Raw events", Text: "They are compressed harder as they age, and then move to cold storage if there is any.", Table: g},
		r.jobsSection(jobs, "No job has run in the last 30 days."),
	}})
}
