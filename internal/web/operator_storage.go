package web

import "sluice/internal/tenant"

const storagePath = "/operator/storage"

func storagePage() *settingsPage {
	return &settingsPage{
		Path:       storagePath,
		Title:      "Storage and jobs",
		Group:      "Installation",
		permission: tenant.ManageInstallation,
		list:       (*settingsRequest).showStorage,
	}
}

func (r *settingsRequest) showStorage() (*view, error) {
	storage, err := r.admin.Storage(r.ctx, r.scope)
	if err != nil {
		return nil, err
	}
	jobs, err := r.admin.InstallationJobs(r.ctx, r.scope, r.cursor())
	if err != nil {
		return nil, err
	}
	t := &table{Columns: []string{"Tier", "Rows", "Size"}, Figures: true}
	for _, tier := range storage.Tiers {
		t.add(textCell(capitalized(tier.Name)), textCell(count(tier.Rows)), textCell(fileSize(int64(tier.Bytes))))
	}
	return &view{
		Sections: []section{
			{Title: "Raw events", Text: "They are compressed harder as they age, and then move to cold storage if there is any.", Table: t},
			r.jobsSection(jobs, "No job has run in the last 30 days."),
		},
	}, nil
}
