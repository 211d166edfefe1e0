SwaggerUIBundle({
  url: location.origin + document.currentScript.dataset.source,
  dom_id: "#reference",
  deepLinking: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null, // Or else the page would ask an online validator.
});
